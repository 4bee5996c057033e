\ The blp model of example, written by lcpform

min 
objective:
-1.0 x(0)
+4.0 x(1)
+1 z(0)
+1 z(1)
+ [
-4.0 x(0) * z(0)
+4.0 x(0) * z(1)
+2.0 x(1) * z(0)
-8.0 x(1) * z(1)
] / 2

s.t.

c_l_feasibility(0)_:
-1.0 z(0)
+2.0 z(1)
>= 1.0

c_l_feasibility(1)_:
+1.0 z(0)
-3.0 z(1)
>= -4.0

bounds
   0 <= x(0) <= 1
   0 <= x(1) <= 1
   0 <= z(0) <= +inf
   0 <= z(1) <= +inf
end
